"""How X, Y, H and M follow from F = A − BK, and what "stable" means, for each kind of plant.

        discrete, x⁺ = Ax + Bu      continuous, ẋ = Ax + Bu
    X   FᵀXF + W = X                FᵀX + XF + W = 0
    Y   FYFᵀ + Σ = Y                FY + YFᵀ + Σ = 0
    H   R + BᵀXB                    R
    M   RK − Nᵀ − BᵀXF              RK − Nᵀ − BᵀX

Everything else, from ∇f = 2MY on, is the same for all.
No field, driver or plot asks which kind it has.

base           what a kind must say
parts          the equations, stable region, clock, discounting and words that it is made of
linearization  how its X and Y change with K
discrete       discrete time
continuous     continuous time
noisy          discrete time with multiplicative noise
"""
